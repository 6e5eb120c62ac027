"""Rate control: giving scarce radio to the samples that lower the error most."""
