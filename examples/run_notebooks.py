"""Run the notebooks. With --save, store their output, which the manual's gallery shows."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    named = [Path(word) for word in sys.argv[1:] if word != "--save"]
    for path in named or sorted(Path(__file__).parent.glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        NotebookClient(notebook, timeout=900, record_timing=False).execute()
        notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
        for cell in notebook.cells:  # Progress bars and warnings hold this machine's paths.
            if "outputs" in cell:
                cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
        if "--save" in sys.argv:
            nbformat.write(notebook, path)
        print("Ran", path.name, flush=True)
