"""The data-mining procedure of Jović (PhD thesis, Zagreb, 2012), on general HRV features."""
