# The segmenter on real photographs, against PAINT's focal spots and flux images (paint/).
{}
