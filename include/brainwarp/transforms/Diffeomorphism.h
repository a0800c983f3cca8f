#ifndef brainwarp_Diffeomorphism_h
#define brainwarp_Diffeomorphism_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** A trilinear displacement field that moves by composed steps, and never folds.
 *
 * In each cell the Jacobian determinant is a polynomial, which its least Bernstein coefficient bounds from below.
 * Where a step would take that bound under MinimumJacobian, it is halved, and at last taken back. The border does
 * not move, so a field that starts from zero stays a one-to-one map of its box onto itself. */
class Diffeomorphism
{
public:
  /** No part of a cell shrinks to less than this share of its volume. */
  static constexpr float MinimumJacobian = 0.05F;

  /** The field is in units of its own cells. Only nodes of `movable` that are not on the border will move. */
  Diffeomorphism(Field field, const Domain & movable);

  const Field & GetField() const { return m_Field; }
  const Domain & GetMovableNodes() const { return m_Nodes; }

  /** The cells that touch a movable node. */
  const Domain & GetMovableCells() const { return m_Cells; }

  /** Proposes u <- v + u(x + v) on a row of the movable nodes; v is limited to one cell. Rows may go in parallel. */
  void Propose(const Row & row, const float * const * velocity);

  /** Takes as much of the step as is safe, once every row has been proposed. */
  void Commit();

  /** Proposes and commits a velocity of any length, as equal steps of at most a cell. */
  void Flow(Field velocity);

private:
  Field m_Field;
  Field m_Proposal; ///< Equal to m_Field except on the movable nodes.
  Domain m_Nodes;
  Domain m_Cells;
};

/** A number that the Jacobian determinant of a field, in units of its cells, does not go under anywhere. */
double JacobianLowerBound(const Field & field);

/** The same map on cells `factor` times smaller. */
Field Subdivide(const Field & field, int factor);
} // namespace itk::brainwarp

#endif
