import sys
from pathlib import Path

import statsmodels_hd

sys.path.insert(0, str(Path(__file__).parent))

project = "statsmodels-hd"
copyright = "the statsmodels-hd developers"
release = statsmodels_hd.__version__
version = release.rpartition(".")[0]

extensions = ["sphinx.ext.autodoc", "numpydoc", "matplotlib.sphinxext.plot_directive", "study_tables"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme_options = {"page_width": "1150px"}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

plot_formats = [("png", 90)]
plot_html_show_formats = plot_html_show_source_link = False
plot_include_source = True
