<?xml version="1.0"?>
<LinearProblem problem_kind="A*X==B" tolerance="1.000e-10">
  <!-- Two block rows; the second block column of X lives on the first of them only. -->
  <BlockSparseMatrix id="A">
    <SparseMatrix type="CSR">
      <CompressedSparseRow>
        <NonzerosPerRow rows="2">2 1</NonzerosPerRow>
        <ColumnIndex nonzeros="3">0 1 1</ColumnIndex>
      </CompressedSparseRow>
      <Indirection nonzeros="3">2 0 1</Indirection>
    </SparseMatrix>
    <DataTensor type="complex" rank="3" dimensions="3 2 2" scale="0.5">
      0 0  0 0  1 4  0 0
      12.5 0  -6 8  2 0  14 0.5
      8 2  -4 1  -2 0  10 -2
    </DataTensor>
  </BlockSparseMatrix>
  <BlockSparseMatrix id="B">
    <SparseMatrix type="CSR">
      <CompressedSparseRow>
        <RowStart rows="2">0 2 2</RowStart>
        <ColumnIndex nonzeros="2">0 1</ColumnIndex>
      </CompressedSparseRow>
    </SparseMatrix>
    <DataTensor type="complex" rank="3" dimensions="2 1 2">
      1 0  2 0 <!-- the second block follows -->
      0 3  4 0
    </DataTensor>
  </BlockSparseMatrix>
  <BlockSparseMatrix id="X">
    <SparseMatrix type="CSR">
      <CompressedSparseRow>
        <NonzerosPerRow rows="2">2 1</NonzerosPerRow>
        <ColumnIndex nonzeros="3">0 1 0</ColumnIndex>
      </CompressedSparseRow>
    </SparseMatrix>
    <DataTensor type="real" rank="3" dimensions="0 1 2"/>
  </BlockSparseMatrix>
</LinearProblem>
