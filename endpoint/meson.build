endpoint_programs = {}
