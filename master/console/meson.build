console_needs = []
