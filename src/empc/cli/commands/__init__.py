"""One module per subcommand. Each defines `command`, and imports heavy packages when it runs."""
