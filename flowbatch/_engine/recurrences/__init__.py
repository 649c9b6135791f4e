"""The three recurrences of Davies, Khuller and Zhang."""
