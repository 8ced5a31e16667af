"""Microcontroller boards: their images, and the tools that program them."""
