"""Fits the dependencies in pyproject.toml to the environment that pip is installing into.

No requirement can say "any flavour of OpenCV" or "stay with NumPy 1". Left alone, pip would write
the headless OpenCV over one with windows, and move to NumPy 2 to get the newest OpenCV.
"""

import site
from importlib import metadata

import setuptools

HEADLESS = "opencv-python-headless"
OTHER_FLAVOURS = ("opencv-contrib-python", "opencv-python", "opencv-contrib-python-headless")


def installed(name):
    """The version, or "". During a build, pip hides the environment from ``sys.path``."""
    folders = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    found = metadata.distributions(name=name, path=[*folders, *site.getsitepackages()])
    return next((each.version for each in found), "")


class Fitted(setuptools.Distribution):
    def parse_config_files(self, *arguments, **options):
        super().parse_config_files(*arguments, **options)
        flavour = next(filter(installed, OTHER_FLAVOURS), HEADLESS)
        requirements = [each.replace(HEADLESS, flavour) for each in self.install_requires]
        if installed("numpy").startswith("1.26."):
            requirements.append("numpy<2")
        self.install_requires = self.metadata.install_requires = requirements


setuptools.setup(distclass=Fitted)
