"""The templates of Verilog files, and of the files that go with them."""

from pathlib import Path

from jinja2 import Environment, PackageLoader

from empc.base.templates import template_environment


def templates_in(package: str, folder: str = ".") -> Environment:
    return template_environment(loader=PackageLoader(package, folder), trim_blocks=True)


def write_verilog(path: Path, template: str, **context: object) -> None:
    """Fill in one of this package's templates, with the same line ends on every system."""
    text = templates_in("empc.hdl").get_template(template).render(context)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(f"{text}\n".encode())
