"""World lines in continuous imaginary time, with loop and cluster updates. They need no guide."""
