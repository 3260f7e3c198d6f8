"""Puts a feed through MobilityData's GTFS validator, which writes report.json and system_errors.json.

python tests/system/validate_gtfs.py FEED.zip FOLDER
"""

import sys
from pathlib import Path

import jpype
from harness import jars


def main(feed: Path, folder: Path) -> None:
    jpype.startJVM(classpath=[jars("gtfs-validator")])
    validator = jpype.JPackage("org").mobilitydata.gtfsvalidator
    config = validator.runner.ValidationRunnerConfig.builder()
    config.setGtfsSource(jpype.JClass("java.net.URI")(feed.resolve().as_uri())).setOutputDirectory(folder)
    # Otherwise it asks the internet whether there is a newer release.
    config.setSkipValidatorUpdate(True)
    versions = validator.util.VersionResolver(validator.runner.ApplicationType.CLI)
    validator.runner.ValidationRunner(versions).run(config.build())
    # Its idle threads would keep the process alive.
    jpype.JClass("java.lang.System").exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
