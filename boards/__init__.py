"""Board targets, tool runners and the host end of the serial link."""
