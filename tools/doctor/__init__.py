"""`plutocell doctor`: is this bench fit to run this scenario, and if not, what is the cure?"""
