"""``torchpore studio``. The command line imports this module, so it must not import torch."""

from typing import Annotated

from torchpore.core import values
from torchpore.core.options import Switch, Written, option
from torchpore.jobs.job import Job, Place

Port = Annotated[int, Written(lambda text: values.whole(text, 0, 65535), "N")]


class Studio(Job):
    """Go from photographs to a report in a browser, with no code."""

    unnamed = "folder"
    examples = """examples:
  torchpore studio
  torchpore studio well-7 --no-browser"""

    folder: Place = option("where the work is kept (default: torchpore-studio)", "torchpore-studio", metavar="FOLDER")
    browser: Switch = option("open the page in a browser (default), or only print its address")
    port: Port = option("the port on 127.0.0.1 (default: any that is free)", 0)

    def run(self) -> None:
        from torchpore.studio.server import serve

        serve(self.folder, port=self.port, browser=self.browser is not False)
