"""Channels, surfaces and solutions on disk. No reader here unpickles anything."""
