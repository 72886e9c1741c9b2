"""What PyInstaller cannot find by reading import statements."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

hiddenimports = collect_submodules("bpcfast", lambda name: "_pyinstaller" not in name)
hiddenimports += collect_submodules("imagecodecs")  # it imports each codec when it is first used
datas = collect_data_files("bpcfast", includes=["**/*.html", "**/*.css", "**/*.js", "**/*.json"])
module_collection_mode = {"bpcfast.kernels": "py"}  # Numba caches only what has a source file
