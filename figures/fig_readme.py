"""The plot that the README's example draws."""

import matplotlib

from pages import run_page
from paper_wire import save


def main():
    # With this backend, the example's `show` opens no window.
    matplotlib.use("agg")
    matplotlib.rcParams.update(
        {"figure.figsize": (5.5, 3.2), "figure.constrained_layout.use": True}
    )
    save(run_page("README.md").plt.gcf(), __file__)


if __name__ == "__main__":
    main()
