cli_programs = {}
