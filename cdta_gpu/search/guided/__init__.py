"""Guided search: learns what each tile placement is worth, and races the most promising tilings."""
