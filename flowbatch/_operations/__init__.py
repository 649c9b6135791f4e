"""One module for each public function, which reads its arguments, runs an engine, and
packages the result.
"""
