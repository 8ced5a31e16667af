"""The device end of the serial link, as gateware."""
