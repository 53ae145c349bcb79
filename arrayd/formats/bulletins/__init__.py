"""The one reader of bulletins: ours and other agencies', in any format, as the same records."""

from arrayd.formats.bulletins.reader import BulletinFile, read_bulletin
from arrayd.formats.bulletins.records import Bulletin, ListedArrival, ListedEvent

__all__ = ["Bulletin", "BulletinFile", "ListedArrival", "ListedEvent", "read_bulletin"]
