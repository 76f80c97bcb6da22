"""What several tests and benchmarks share. CONTRIBUTING.md says what each module is for."""
