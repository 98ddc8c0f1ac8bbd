# The share of real empty targets that are flagged as having no spot (utis/).
{}
