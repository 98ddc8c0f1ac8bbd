# Any shape, as triangles. A plant file gives them through `file`, `scale` and `offset_m`.
_target_: heliobeam.plant.receivers.mesh.MeshReceiver
vertices_m: ???
faces: ???
center_m: null  # of the plane to aim at; null: the middle of the bounding box
normal: null    # of that plane; null: the triangles' mean, or north for a closed mesh
