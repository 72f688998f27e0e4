executable('drive', 'drive.c', dependencies: gst)
