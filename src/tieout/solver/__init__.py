"""The shared core: given a record's fixed cells, what may its free cells be?"""
