#ifndef itkLocalStructureImageFilter_h
#define itkLocalStructureImageFilter_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/filters/StructureTensor.h"
#include "itkWholeImageFilter.h"

namespace itk
{
/** \class LocalStructureImageFilter
 * \brief The determinant of the structure tensor over its trace, as in Suarez, Westin and others (2002), equation 1.
 *
 * The tensor is the outer product of the image's gradient with itself, smoothed by a Gaussian. The measure is large at
 * corners, where a window fixes a displacement in every direction, and zero on straight edges and in flat regions.
 *
 * Call Update again after changing an input or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT LocalStructureImageFilter : public WholeImageFilter<TInputImage, TOutputImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(LocalStructureImageFilter);

  using Self = LocalStructureImageFilter;
  using Superclass = WholeImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(LocalStructureImageFilter, WholeImageFilter);

  /** Of the Gaussian, in physical units; 1 by default. */
  brainwarpSettingMacro(Sigma, double, 0, 1e30);

  /** An element of the tensor of the last update, along the physical axes. */
  typename TOutputImage::Pointer GetTensorComponent(unsigned int row, unsigned int column) const
  {
    const unsigned int larger = std::max(row, column);
    if (larger >= TInputImage::ImageDimension || m_Tensor.empty())
    {
      itkExceptionMacro("Update the filter first, and give a row and a column under the image's dimension.");
    }
    const unsigned int inLowerTriangle = larger * (larger + 1) / 2 + std::min(row, column);
    return this->template ImageOf<TOutputImage>(m_Tensor[inLowerTriangle]);
  }

protected:
  LocalStructureImageFilter() = default;
  ~LocalStructureImageFilter() override = default;

  void GenerateWholeOutput(const brainwarp::Grid & grid) override
  {
    const brainwarp::ScalarVolume image = brainwarp::ReadVolume(this->GetInput()->GetBufferPointer(), grid.size);
    m_Tensor = brainwarp::StructureTensor(image, grid, m_Sigma);
    brainwarp::WriteVolume(brainwarp::StructureOf(m_Tensor), this->GetOutput()->GetBufferPointer());
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Sigma: " << m_Sigma << '\n';
  }

private:
  double m_Sigma{ 1 };
  std::vector<brainwarp::ScalarVolume> m_Tensor;
};
} // namespace itk

#endif
