#ifndef brainwarp_FieldSampler_h
#define brainwarp_FieldSampler_h

#include "brainwarp/core/Field.h"
#include "brainwarp/core/SeparableOperator.h"

namespace itk::brainwarp
{
/** Interpolates a field linearly from its nodes to samples on a grid with the same axes, and takes forces back. */
class FieldSampler
{
public:
  FieldSampler(const Grid & nodes, const Grid & samples);

  const Grid & GetNodes() const { return m_Nodes; }

  void ToSamples(const Field & atNodes, Field & atSamples) const;

  /** The transpose of ToSamples. It overwrites `atNodes`. */
  void ToNodes(const Field & atSamples, Field & atNodes) const;

  ScalarVolume ToNodes(const ScalarVolume & atSamples) const;

private:
  FieldSampler(const Grid & nodes, const SeparableOperator::Matrices & matrices);

  Grid m_Nodes;
  SeparableOperator m_Expand;
  SeparableOperator m_Contract;
};
} // namespace itk::brainwarp

#endif
