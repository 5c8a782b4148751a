"""What finished records give: the published table, its audit and the summary."""
