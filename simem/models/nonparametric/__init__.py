"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen."""
