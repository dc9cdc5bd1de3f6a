"""The papers behind hpcepi, recomputed through its public functions and set beside their published results."""

# Each has a module of this name, with a function `recompute`. The values are its authors and its topic.
PAPERS = {
    "kim2023": ("Kim et al. (2023)", "Random walks against infection times"),
    "iannelli2017": ("Iannelli et al. (2017)", "Effective distances"),
    "yilmaz2020": ("Yilmaz et al. (2020)", "Kemeny-based testing"),
    "ide2014": ("Ide et al. (2014)", "Centralities for SIS"),
    "firth2020": ("Firth et al. (2020)", "Tracing in a town"),
    "gemmetto2014": ("Gemmetto et al. (2014)", "Closing classes"),
}
