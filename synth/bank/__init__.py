"""Banks: several controllers in one set of tables, chosen by the last parameter."""

from empc.synth.bank.bank import Bank, members_of, shares

__all__ = ["Bank", "members_of", "shares"]
