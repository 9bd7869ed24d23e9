"""This package models what each sensor should read on a healthy unit, and reports readings that are abnormal.

That model is called *normal behaviour*. A *call* is a standing report that a unit is abnormal.
"""
