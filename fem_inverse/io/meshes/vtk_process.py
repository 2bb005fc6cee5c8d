"""Read a file with VTK, and save its arrays:  python -P vtk_process.py FILE OUT.npz SECONDS

It runs as a process of its own, because VTK's readers may crash or loop on a file that is cut off.
"""

import faulthandler
import re
import sys
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader


def read(path: str) -> dict[str, Any]:
    """Return the points, cells and data of a file as arrays, or else the reason for the failure under "complaint"."""
    with open(path, "rb") as file:
        is_legacy = file.read(1) == b"#"
    reader = vtkDataSetReader() if is_legacy else vtkXMLGenericDataObjectReader()
    if is_legacy:  # by default, this reader takes only the first array of each kind
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
        reader.ReadAllFieldsOn()
    log = vtkStringOutputWindow()  # the readers only print what is wrong, and go on with what they have
    vtkOutputWindow.SetInstance(log)
    reader.SetFileName(path)
    reader.Update()
    complaint = re.search(r"line \d+\n(?:\w+ \(\w+\): )?(.+)", str(log.GetOutput()))
    if complaint:
        return {"complaint": complaint[1].strip()}
    grid = reader.GetOutputDataObject(0)
    if grid is None or not grid.IsA("vtkDataSet") or not grid.GetNumberOfPoints():
        return {"complaint": "no mesh found"}
    return _arrays(grid if grid.IsA("vtkUnstructuredGrid") else _unstructured(grid))


def _unstructured(grid: Any) -> Any:
    """Convert any data set of VTK to an unstructured grid."""
    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.AddInputData(grid)
    append.Update()
    return append.GetOutput()


def _arrays(grid: Any) -> dict[str, Any]:
    """Return the arrays of an unstructured grid. The names of its data get the prefix "point:" or "cell:"."""
    arrays = {"points": grid.GetPoints().GetData()}
    if grid.GetNumberOfCells():
        cells = grid.GetCells()
        arrays["types"] = grid.GetCellTypes()
        arrays["nodes"] = cells.GetConnectivityArray()
        arrays["offsets"] = cells.GetOffsetsArray()
    for owner, data in (("point", grid.GetPointData()), ("cell", grid.GetCellData())):
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            if array is not None and not array.IsA("vtkBitArray"):  # an array of text is None
                arrays[f"{owner}:{array.GetName()}"] = array
    return {name: vtk_to_numpy(array) for name, array in arrays.items()}


if __name__ == "__main__":
    faulthandler.dump_traceback_later(float(sys.argv[3]), exit=True)
    np.savez(sys.argv[2], **read(sys.argv[1]))
