import re

from tests.support.paths import EXAMPLES


def test_the_example_in_the_manual_runs():
    text = (EXAMPLES.parent / "docs" / "sets.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    names = {}
    exec(code, names)
    assert names["full"].volume() >= names["small"].volume() > 1
