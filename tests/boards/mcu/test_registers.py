"""Holds the drivers to the vendors' own register descriptions (SVD), which pyOCD ships."""

import re
import zipfile
from importlib.resources import files
from xml.etree import ElementTree

import pytest

from empc.boards.mcu.toolchain import IMAGE_SOURCES


def vendor_values(svd):
    """Addresses, one-bit masks and interrupt numbers, named as in the drivers."""
    with zipfile.ZipFile(files("pyocd") / "debug" / "svd" / "svd_data.zip") as archive:
        device = ElementTree.fromstring(archive.read(svd))
    peripherals = {p.findtext("name"): p for p in device.iter("peripheral")}
    values = {}
    for name, peripheral in peripherals.items():
        values[f"{name}_INTERRUPT"] = int(peripheral.findtext("interrupt/value", "-1"))
        for register in peripherals[peripheral.get("derivedFrom", name)].iter("register"):
            label = f"{name}_{register.findtext('name').removesuffix('[%s]')}"
            offset = int(register.findtext("addressOffset"), 0)
            values[label] = int(peripheral.findtext("baseAddress"), 0) + offset
            for field in register.iter("field"):
                bit = int(field.findtext("bitOffset") or field.findtext("lsb"))
                values[f"{label}_{field.findtext('name')}"] = 1 << bit
    return values


@pytest.mark.parametrize(
    ("driver", "svd"), [("stm32f4.c", "STM32F41x.svd"), ("nrf51.c", "nrf51.svd")]
)
def test_every_macro_has_the_vendors_value(driver, svd):
    macros = re.findall(r"#define (\w+) (.*)", (IMAGE_SOURCES / driver).read_text())
    numbers = {name: int(re.search(r"(\w+?)u?\)?$", text)[1], 0) for name, text in macros}
    ours = {name: 1 << numbers[name] if "<<" in text else numbers[name] for name, text in macros}
    vendor = vendor_values(svd)
    assert len(ours) > 15
    assert ours == {name: vendor[name] for name in ours}
