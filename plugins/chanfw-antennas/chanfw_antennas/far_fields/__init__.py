"""Far fields from files: each format gives `Series`, which become patterns on a grid."""
