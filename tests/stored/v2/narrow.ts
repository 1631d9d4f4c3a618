! ris-xp surface {"format_version": 2, "kind": "transmissive", "network_loss_db": 2.0, "elements": 2}
! Terminals 1 to 2: incident side
! Terminals 3 to 3: phase shifters' inputs
! Terminals 4 to 4: phase shifters' outputs
! Terminals 5 to 6: far side
! Within each group, element m = row * cols + col, counted from 0
[Version] 2.0
# Hz S RI R 50
[Number of Ports] 6
[Number of Frequencies] 1
[Network Data]
1000000000.0 0.0 0.0 0.0 0.0 0.4765969408345689 0.0 0.0 0.0
 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.0 0.0 0.6354625877794252 0.0 0.0
 0.0 0.0 0.0 0.0
 0.4765969408345689 0.0 0.0 0.6354625877794252 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.7943282347242815
 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.0
 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.7943282347242815
 0.0 0.0 0.0 0.0
[End]
