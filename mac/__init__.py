"""The base station and the mobile. Private: nothing here is a stable interface."""
