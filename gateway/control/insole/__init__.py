"""The controller of an insole, and its parts. What all devices share lies one level up."""
