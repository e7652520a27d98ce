"""Pools the passes of an archive into one layer of buildings with lasting ids, a cell at a time.

    file by cell -> align -> join pieces -> group into sites -> trace history -> name -> rows

Which buildings stand follows from the scenes alone. Only their ids depend on the order in which
results were stored.
"""
