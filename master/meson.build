master_programs = {}
