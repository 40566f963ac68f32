"""Beat classification, the wearer's beat clusters, and learning from corrections."""
