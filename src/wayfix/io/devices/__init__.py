"""Talking to hardware."""
