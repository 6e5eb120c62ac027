"""Solebase on other systems than the one that its tests run on."""
