from pathlib import Path

from empc.store.report import read_report

SAMPLE = Path(__file__).parent / "samples" / "format1_report.json"


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(inner, (*path, key)) for key, inner in value.items()))
    return key_paths(value[0], path) if isinstance(value, list) and value else {path}


def test_a_format_1_report_opens_and_todays_report_has_all_its_keys(built):
    stored = read_report(SAMPLE)
    assert (stored["format"], stored["regions"]) == (1, 21)
    assert key_paths(stored) <= key_paths(read_report(built / "report.json"))
