"""What users do with a transform of any tool: read, apply, convert and evaluate it."""
