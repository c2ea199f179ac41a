"""These names have moved."""

from imfg.errors import suggestion as suggestion
from imfg.support.yaml_files import read_yaml as read_yaml
