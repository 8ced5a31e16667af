"""The templates of Verilog files, and of the files that go with them."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def templates_in(package: str, folder: str = ".") -> Environment:
    loader = PackageLoader(package, folder)
    return Environment(loader=loader, undefined=StrictUndefined, trim_blocks=True)
