"""Where each sample lies in time, whatever the order, age or origin of the messages."""
