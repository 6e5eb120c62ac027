from pipelines.activity.model import Belief  # noqa: F401 - TEMPORARY
from pipelines.activity.model import track  # noqa: F401 - TEMPORARY
from pipelines.activity.model import Classification as Verdict  # noqa: F401 - TEMPORARY
from pipelines.activity.model import classify_by_tree as judge  # noqa: F401 - TEMPORARY
