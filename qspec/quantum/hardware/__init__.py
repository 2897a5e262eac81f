"""Runs on IBM hardware, kept in a folder so that none is lost or bought twice."""
