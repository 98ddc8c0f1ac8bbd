# Rectified raw photographs against PAINT's own crops of them (paint/).
{}
